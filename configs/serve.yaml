defaults:
  - neurotag_serve_schema  # the types, from config/schema.py
  - _self_
  - _loading
  - decoder: null  # the checkpoint's own

host: 127.0.0.1  # 0.0.0.0 lets other machines in; then set NEUROTAG_TOKEN
port: 8000  # 0 takes any that is free
max_bytes: 1000000  # in a request's body; a larger one gets 413
max_queue: 256  # requests that wait or are being tagged; one more gets 503
segmenter: null  # a model that finds the words of raw text
