"""Write a whole tagger as one ONNX graph, and check it against its checkpoint."""
