# Nested German named entities. Benikova, Biemann and Reznicek 2014; CC BY 4.0.
overlaps: keep
preset:
  name: germeval14
  url: https://raw.githubusercontent.com/thecharm/boundary-aware-nested-ner/7e87e1cb282a4441f1136c8eac5de5aedad60138
  archive: GermEval2014.zip
  train:
    file: germ.train.iob2
    sha256: c235472587f59e1dfb0682b110f53e6a420dd7d250d2300b7ef4b82ea2ad54fb
  dev:
    file: germ.dev.iob2
    sha256: cc0c0637101e5247ba02df459c0a047ee6c9d6e690353218805d9ef9027b5ede
  test:
    file: germ.test.iob2
    sha256: 6a4ed742fb0782cc3b30a2466102574b8805c25c6dfbc7c9be6d7fe38569e16e
