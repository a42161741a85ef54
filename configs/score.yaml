defaults:
  - _self_
  - _reading

gold: null
predicted: null
against: null  # a second prediction, to test the first against
output: null
strict: false
