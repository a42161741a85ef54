# @package _global_
# The types of span that are wanted: a list, a mapping from a type to its description, or a YAML
# file of either.
types: null
llm:  # for a language model, which is named as llm:MODEL
  url: null  # of an OpenAI-compatible server, as http://127.0.0.1:8080/v1; null: OPENAI_BASE_URL
  examples: null  # labelled data, from which examples are put in the prompt
  shots: 5  # how many examples go with each passage
  max_requests: 1000  # the budget of a command, retries included; 0: use only the cache
  concurrency: 8  # how many requests run side by side
  tries: 3  # for each passage, before it is left unlabelled
  max_tokens: 2048  # of a reply, reasoning included; it doubles with each try
  timeout: 300  # seconds to wait for a reply
