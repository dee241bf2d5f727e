"""The flags, by topic. They import no pandas, so that ``--help`` answers at once."""
