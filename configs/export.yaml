defaults:
  - neurotag_export_schema  # the types, from config/schema.py
  - _self_
  - _loading
  - _reading  # data.test is what the exported model is checked on
  - decoder: null  # the checkpoint's own
  - data: null

output: null  # the .onnx file to write
compact: true  # weights in 16 and 8 bits, if the model still agrees with its checkpoint
