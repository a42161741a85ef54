# @package _global_
input: null  # a file or a folder; null or -: standard input
text: null  # a string, in place of input
output: null  # the file or the folder to write; null: standard output
data:
  text: null  # a table's column, or a list of columns; null: those with a name such as text or body
  token: null  # another name for data.text
  format: null  # text, csv, jsonl or parquet; null: as each file's name says
  encoding: null  # such as cp1251; null: detect
  delimiter: null  # between the cells of CSV; null: detect
  quotes: null  # whether the cells of CSV may be quoted; null: detect
  header: null  # whether CSV's first row names its columns; null: unless they are given by number
  bad_records: null  # skip leaves out the rows that cannot be tagged, and names them
