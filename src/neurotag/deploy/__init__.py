"""Ways to put a trained tagger to use: an ONNX file, a server, and a spaCy component."""
