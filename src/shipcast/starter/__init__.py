"""What `shipcast init` does: it surveys a folder's files, and drafts their settings."""
