"""Write scikit-learn's 1,797 handwritten digits as a CSV file, with their classes beside it.

    python examples/digits.py FOLDER

The column "caption" plays no part in the clustering. It lets the report name the clusters.
The data is by E. Alpaydin and C. Kaynak, from the UCI Machine Learning Repository.
"""

import sys
from pathlib import Path

from sklearn.datasets import load_digits


def main(folder: Path) -> None:
    digits = load_digits()
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "digits.csv", "w") as data, open(folder / "digits.truth.tsv", "w") as truth:
        print("id", "caption", *digits.feature_names, sep=",", file=data)
        for row, (pixels, digit) in enumerate(zip(digits.data, digits.target, strict=True)):
            print(f"image-{row}", f"digit {digit}", *pixels.astype(int), sep=",", file=data)
            print(f"image-{row}", digit, sep="\t", file=truth)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
