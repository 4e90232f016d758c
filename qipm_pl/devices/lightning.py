from qipm_pl.circuits.hooks import sample_on_lightning as sample_on_lightning
from qipm_pl.circuits.hooks import skips_preprocessing

is_plain_lightning = skips_preprocessing
