"""Corrections for real text, made to what the basic rules or a learned step have found.

Treebanks show few lists, footnotes or quoted mails, so a learned step cannot be left to decide.
"""
