# Danish named entities. Universal NER; CC BY-SA 4.0.
preset:
  name: uner_da_ddt
  url: https://raw.githubusercontent.com/UniversalNER/UNER_Danish-DDT/983c4cdc09f8ece6069d2b692b60dc4b3649ec6e
  train:
    file: da_ddt-ud-train.iob2
    sha256: a24064c7d27d22b0a7d7baf9035918aac6f120774ef0cd7ef5b00e77e7f8c330
  dev:
    file: da_ddt-ud-dev.iob2
    sha256: 3049c10b8523323de5eea5552213f09ef906656775dd8ecaafd95debc5697a0a
  test:
    file: da_ddt-ud-test.iob2
    sha256: de86e081dccbc58dbab96c22e53b0d42bdfdd074031bf0d5e7569754efd53269
