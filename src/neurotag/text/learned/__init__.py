"""The steps of segmentation that a corpus can teach. Using them needs only `regex`."""
