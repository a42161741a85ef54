# Personal details in Spanish clinical cases; the details are synthetic. Marimon et al. 2019,
# Plan TL; CC BY 4.0.
preset:
  name: meddocan
  url: https://github.com/PlanTL-GOB-ES/SPACCC_MEDDOCAN/archive
  archive: 783a6df385c975b328c99bcffb54196a9ba4078a.zip
  suffixes: [.txt, .ann]
  train:
    folder: corpus/train/brat
    sha256: 8861966ab435b1af49a096d0fa84c4d5ca9ba68a1297785b71a8b5a1d2c3226d
  dev:
    folder: corpus/dev/brat
    sha256: e804f2e5736e6aea08734f1bdcd4be9b911f6b2cb8fc41534fce740bf1f2e80d
  test:
    folder: corpus/test/brat
    sha256: 9b41de02084f782789662b6f6afaaea420df88b5028db1ab27f344b1a7eca0fd
