"""Multirate coupling of subdomains."""
