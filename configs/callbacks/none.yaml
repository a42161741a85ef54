# @package _global_
callbacks: {}
