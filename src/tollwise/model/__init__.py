"""The problem as frozen, validated data. Nothing here reads a file or compiles a kernel."""
