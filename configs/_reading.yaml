# @package data
# null means detect. docs/data.md describes each.
train: null
dev: null
test: null
preset: null
format: null
encoding: null
delimiter: null
header: null
comments: null
token: null
label: null
sentence: null
features: []
vectors: null
scheme: null
tag_names: null
unknown_tag: null
overlaps: null
characters: false
split: null
subset: null
sheet: null
offsets: null
bad_records: null
check: true
