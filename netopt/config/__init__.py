"""Configs: YAML in, validated settings out."""
