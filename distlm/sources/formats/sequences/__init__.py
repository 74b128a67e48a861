"""Files of protein or nucleotide sequences."""
