"""A chat model on an OpenAI-compatible server, asked for the spans of one passage at a time."""
