# Vietnamese parts of speech. VLSP project, Universal Dependencies; CC BY-SA 4.0.
preset:
  name: ud_vi_vtb
  url: https://raw.githubusercontent.com/UniversalDependencies/UD_Vietnamese-VTB/e8fa54835582fb5d0c767f19f0992675726fa084
  train:
    file: vi_vtb-ud-train.conllu
    sha256: 1df180722db99b724f7368aca50597133bee28606de3394cd8d12a57da89978d
  dev:
    file: vi_vtb-ud-dev.conllu
    sha256: 0b779257b9225575b3b30e15d64cc4ef9945a77f8cceb9f92d794b483a2752dd
  test:
    file: vi_vtb-ud-test.conllu
    sha256: abc1b0ea98661bbb494a8c0da123ba2fe1a3ef71322c380fe66468884d9b4285
