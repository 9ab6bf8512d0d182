"""Every feature that a recipe can name. To add one, subclass `Feature` and list it here."""

from muse_agent.dsp.features.alpha_and_blinks import AlphaAndBlinks
from muse_agent.dsp.features.alpha_and_dips import AlphaAndDips
from muse_agent.dsp.features.alpha_contrast import AlphaContrast
from muse_agent.dsp.features.autoregression import BurgAr
from muse_agent.dsp.features.band_density import BandDensity
from muse_agent.dsp.features.band_power import BandPower
from muse_agent.dsp.features.band_statistics import BandStatistics
from muse_agent.dsp.features.dct import Dct
from muse_agent.dsp.features.higuchi import Higuchi
from muse_agent.dsp.features.log_spectrum import LogSpectrum
from muse_agent.dsp.features.potential import Potential
from muse_agent.dsp.features.waveform import Waveform
from muse_agent.dsp.features.wavelets import WaveletEnergy

AnyFeature = (
    AlphaAndBlinks
    | AlphaAndDips
    | AlphaContrast
    | BandDensity
    | BandPower
    | BandStatistics
    | BurgAr
    | Dct
    | Higuchi
    | LogSpectrum
    | Potential
    | Waveform
    | WaveletEnergy
)
