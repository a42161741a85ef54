# Model-labelled, and a demo only. data.label=NER picks its entities.
preset:
  name: sample
