"""`neurotag label`: a page on which one person labels text while a model learns from them."""
