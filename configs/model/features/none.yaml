# @package model
features: null
