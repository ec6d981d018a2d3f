"""Draws turned into tables, diagnostics, advice and the printed report."""
