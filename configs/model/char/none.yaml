# @package model
char: null
