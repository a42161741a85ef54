# Middle Polish parts of speech, features and lemmas. Tomaszek, Wróblewska and Wieczorek,
# Universal Dependencies; CC BY-SA 4.0.
preset:
  name: ud_pl_mpdt
  url: https://raw.githubusercontent.com/UniversalDependencies/UD_Polish-MPDT/5f3773f054087b1a8905388be4ec4f9b483302bd
  train:
    file: pl_mpdt-ud-train.conllu
    sha256: 1fcfc302df4c5abcf477b0f79038cfe4b195adace7dc37c23c24b75a23754dcf
  dev:
    file: pl_mpdt-ud-dev.conllu
    sha256: 3761bfb1488951056fe90dd6c8900bd557dc38103d01f613d184ac25a388f7bd
  test:
    file: pl_mpdt-ud-test.conllu
    sha256: 4d3be7f0a12c3cb77125420dfbef345910e41096db8d52ecc25fd0af1b12536f
