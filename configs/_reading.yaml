# @package data
# null means detect. docs/data.md describes each.
train: null  # the labelled data to learn from: a file, a glob, a list or a dataset
dev: null  # chooses the best epoch; null: held out of train
test: null  # is scored, and has no say in training
preset: null  # a public corpus, which data=NAME fills in
format: null  # one of those in docs/formats.md
encoding: null  # such as cp1251
delimiter: null  # between cells: a character, or tab, space, comma or semicolon
quotes: null  # whether cells may be quoted, as in CSV
header: null  # whether the first row names the columns
comments: null  # whether a line that starts with # before a sentence is a comment
records: null  # the path to the records inside a file of JSON, or a list of paths
tool: null  # the program that wrote the records, or none
token: null  # the column of the tokens or the text, by name or by number from 1
text: null  # the column of the raw text
label: null  # the column of the tags, or a list of columns for several tasks
sentence: null  # the column of the sentence ids
document: null  # the column of the documents' names
ignore: null  # fields that look like labels, and are not to be read
rename: null  # new names for types, as {PERSON:PER,DATE:null}; null drops a type
features: []  # extra columns for the model to read
vectors: null  # the field that has a list of numbers for each position
scheme: null  # io, iob1, bio, ioe, bioes, bilou or bmes; none if the tags mark no spans
tag_names: null  # names for tags that are bare numbers
unknown_tag: null  # the mark for a tag that is not known
overlaps: null  # keep learns overlapping spans; longest, shortest or first chooses one
characters: false  # whether to read words as tagged characters, to train a segmenter
split: null  # the split of a dataset
subset: null  # the configuration of a dataset
sheet: null  # the sheet of a workbook, by name or by number from 1
offsets: null  # what the offsets of spans count: characters, utf16, utf8 or tokens
inclusive_end: null  # whether a span's end is its last character or token, not the one after
offsets_from: null  # where offsets count from: the record, or its document
span_start: null  # the field of a span that holds its start
span_end: null  # the field of a span that holds its end
span_length: null  # the field of a span that holds its length, in place of an end
span_type: null  # the field of a span that holds its type
keep_whole: null  # true keeps a record or cell as one sentence; null: false, or as the model trained
span_text: null  # the field of a span that holds its words
bad_records: null  # skip leaves out the records that cannot be read, and counts them
check: true  # whether to refuse data that looks misread
