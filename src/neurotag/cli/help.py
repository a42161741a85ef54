"""The help texts, apart from the commands so that showing one imports nothing heavy."""

_READING = """
How files are read (detected unless set; docs/data.md has the rest):
  data.format=columns|conllu|csv|sheet|slash|json|parquet|brat|webanno|pubtator|
              ontonotes|parallel|inline|rasa|spacy|text|lines|tokens
  data.label=xpos     the tag column, by name or number from 1; also data.token
  data.encoding=cp1251
  'data.rename={PERSON:PER,DATE:null}'    rename, merge or drop types
  data.bad_records=skip   leave out the records that cannot be read, and count them
"""
_REVISING = """
What is done to the model's spans (docs/rules.md and docs/recall.md):
  rules=rules.yaml          add, veto and repeat spans; the file also stands alone as checkpoint=
  recall=0.98               find this share of the spans, at some cost in precision
  threshold=0.05            or give spans for all that is at least this likely
"""

COMMANDS = {
    "train": """Train a tagger on labelled files.

  neurotag train                                  # the bundled sample
  neurotag train data.train=a.conll data.dev=b.conll data.test=c.conll output_dir=runs/mine
  neurotag train data=ud_en_ewt model/char=rnn seed=2 trainer.max_epochs=5
  neurotag train --multirun data.train=a.conll model=hmm,linear_crf,bilstm_crf

  model=bilstm_crf|bilstm_softmax|cnn_crf|bilstm_history|frozen_transformer|
        transformer_crf|linear_crf|perceptron|ssvm|memm|logistic|hmm|hmm_trigram|unigram|
        hmm_em|hmm_gibbs|hmm_spectral|hmm_infinite
  model/char=cnn|rnn|none   model/encoder=bilstm|bigru|cnn|none   model/head=crf|softmax|...
  trainer.max_epochs=5      by default as many as suit the corpus
  trainer.batch_tokens=400  the batch size, in tokens
  optimizer.lr=0.003        the learning rate
  model.dropout=0.4
  trainer.accelerator=cuda  or cpu; by default a GPU is used if there is one
  data.dev=FILE             chooses the best epoch; by default a tenth of data.train
  'data.label=[upos,xpos,feats,lemma]'  several tasks in one model
  data.overlaps=keep        learn nested and overlapping spans
  data.unlabelled=FILE      text with no tags, which helps most when there are few labels
  teacher=RUN               learn also from that model's tags for data.unlabelled; with no
                            data.train, from those alone. hf:OWNER/NAME is a tagger on the Hub,
                            or an encoder that is first trained on data.train. llm:MODEL is a
                            chat model, and needs llm.url and types
  folds=5                   cross-validate, and list sentences that may be mislabelled
  model.vectors=FILE        word vectors, or hf:OWNER/NAME for a transformer's
  logger=tensorboard|csv|none
  hparams_search=default    look for better settings with Optuna
  resume=true               carry on the run in output_dir; overwrite=true replaces it
  init_from=CHECKPOINT      fine-tune; add keep_old_types=true if the data labels only new types
  --config-dir DIR          look for more YAML choices in DIR
"""
    + _READING,
    "label": """Label text in the browser, while a model learns and suggests.

  neurotag label input=notes.txt 'types=[DRUG,DISEASE]' output=labels.jsonl
  neurotag label input=train.conll output=corrected.jsonl    # check existing labels

  model.transformer=hf:FacebookAI/roberta-base    learns far sooner than the linear default
  rules=rules.yaml          suggest from rules, or from checkpoint=, until the model knows better
  score_every=6             one sentence in so many is shown blind, for an honest score
  order=random              in place of the least sure first
  check=false               ignore the input's labels
  port=8000
"""
    + _READING,
    "evaluate": """Score a checkpoint on a labelled file.

  neurotag evaluate checkpoint=runs/mine data.test=c.conll
  neurotag evaluate checkpoint=runs/mine data.test=c.conll output=metrics.json report=report.html

  against=OTHER             compare with a second model, by type
  strict=true               ill-formed spans do not count
  decoder=viterbi|greedy|beam|posterior
"""
    + _REVISING
    + _READING,
    "predict": """Tag a file, a folder, standard input, or some text.

  neurotag predict checkpoint=runs/mine text="They can fish."
  neurotag predict checkpoint=runs/mine input=c.conll output=tagged.jsonl
  neurotag predict checkpoint=runs/mine input=reviews.csv output=entities.csv
  neurotag predict checkpoint=runs/mine input=reviews.parquet output=tagged.parquet
  neurotag predict checkpoint=runs/mine input=letters output=tagged/    # a file for each
  cat notes.txt | neurotag predict checkpoint=runs/mine format=columns

  format=jsonl|json|csv|columns|conllu|pretty    by default as the output's name says
  checkpoint=llm:MODEL      ask a chat model; add llm.url=URL and 'types=[PER,LOC]'
  precision=int8            run a transformer in 8 bits
  nbest=3                   list alternatives
  top=100                   only the sentences that the model is least sure of
  data.unknown_tag='?'      keep the input's tags, and fill in those marked so
  data.keep_whole=true      tag each record or cell as one sentence
  segmenter=CHECKPOINT      find the words of raw text with a trained segmenter
  'abbreviations=[Gebr.]'   words whose stop does not end a sentence
  decoder=viterbi|greedy|beam|posterior
"""
    + _REVISING
    + _READING,
    "redact": """Replace the spans in a string, a file, a folder or a column by placeholders.

  neurotag redact checkpoint=runs/mine text="Maria left Lima."
  neurotag redact checkpoint=runs/mine rules=rules.yaml input=letters output=redacted key=key.jsonl
  neurotag redact checkpoint=runs/mine input=tickets.csv data.text=body output=redacted.csv

  style=placeholder|mask    [PER_1], or * for each character but white space
  key=FILE                  write what was removed, for neurotag restore
  'data.text=[title,body]'  the columns of CSV, JSON Lines or Parquet; others are left as they are
  data.bad_records=skip     leave out the rows that cannot be tagged, and name them
"""
    + _REVISING
    + "\nA model misses some spans. Have the result read before it is shared.\n",
    "restore": """Put back what redact took out, also in other text that uses its placeholders.

  neurotag restore input=redacted output=letters-again key=key.jsonl
  neurotag restore text="Dear [PER_1]," key=key.jsonl document=letter.txt

  document=NAME             which of the key's documents other text speaks of: FILE or FILE:ROW
""",
    "score": """Score predicted tags against gold ones, or compare two predictions.

  neurotag score gold=c.conll predicted=tagged.jsonl output=metrics.json
  neurotag score gold=c.conll predicted=first.conll against=second.conll

  strict=true               ill-formed spans do not count
"""
    + _READING,
    "inspect": """Check data before training, or see what a checkpoint has learned.

  neurotag inspect data.train=a.conll data.dev=b.conll   # how they are read, and what they hold
  neurotag inspect checkpoint=runs/mine top=5     # its card, features and transitions
  neurotag inspect checkpoint=runs/hmm samples=3  # sentences drawn from an HMM
"""
    + _READING,
    "export": """Write a model as one ONNX file, which tags without torch.

  neurotag export checkpoint=runs/mine output=model.onnx
  neurotag export checkpoint=runs/mine output=model.onnx data.test=c.conll   # check it on these

  compact=false             keep the weights in 32 bits
"""
    + _REVISING,
    "serve": """Tag over HTTP, for programs, Label Studio and a browser.

  neurotag serve checkpoint=runs/mine port=8000   # or checkpoint=model.onnx
  curl localhost:8000/tag -d '{"text": "They can fish."}'
  curl localhost:8000/redact -d '{"text": "Maria left Lima."}'

  host=0.0.0.0              let other machines in; set NEUROTAG_TOKEN to ask them for a token
  max_bytes=1000000         the largest request
  'allowed_origins=[URL]'   let the pages of another site call it; see also allowed_hosts
  max_queue=256             the most requests that may wait
  segmenter=CHECKPOINT      find the words of raw text with a trained segmenter
"""
    + _REVISING,
}


def overview() -> str:
    """Give the text of `neurotag --help`, with a line for each command."""
    lines = [f"  {name:10}{text.splitlines()[0]}" for name, text in COMMANDS.items()]
    return "\n".join(
        [
            "usage: neurotag COMMAND [key=value ...]\n",
            *lines,
            "\nTry:\n  neurotag train output_dir=runs/demo",
            '  neurotag predict checkpoint=runs/demo text="They can fish."',
            "\nneurotag COMMAND --help gives examples, and --cfg lists every setting.",
        ]
    )
