"""The README's picture: three plots of the demo's analysis. The argument is the file to write."""

import subprocess
import sys
import tempfile

from matplotlib.figure import Figure

from rkhsmetamod import load

with tempfile.TemporaryDirectory() as folder:
    subprocess.run([sys.executable, "-m", "rkhsmetamod", "demo", "--folder", folder], check=True)
    result = load(f"{folder}/model.rkhs")

figure = Figure((11, 2.7), layout="constrained")
indices, effect, predictions = figure.subplots(1, 3, width_ratios=[1.5, 1, 1])
result.plot_indices(indices).set(title="Which inputs matter", xlabel="share of the variance, with 95% intervals")
result.plot_effect("length_m", effect).set_title("The effect of one")
result.plot_predictions(predictions).set(title="How well it predicts", ylabel="cross-validated")
figure.savefig(sys.argv[1], dpi=120)
