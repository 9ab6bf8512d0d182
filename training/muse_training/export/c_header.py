"""The model's filter as a C header for CMSIS-DSP."""

from muse_agent.dsp.iir import FULL_SCALE_UV, LEAD_IN, Cascade
from muse_agent.samples import RATE_HZ


def filter_header(cascade: Cascade) -> str:
    """Coefficients with which a microcontroller matches the agent's `q31` engine bit for bit."""
    rows = "\n".join(f"    {', '.join(map(str, section))}," for section in cascade.sections)
    return f"""\
/* A muse-edge model's filter, for CMSIS-DSP's arm_biquad_cascade_df1_q31.
 *
 * For each channel:
 *   static q31_t state[4 * MUSE_FILTER_STAGES];
 *   arm_biquad_cascade_df1_init_q31(&filter, MUSE_FILTER_STAGES, muse_filter_coefficients,
 *                                   state, MUSE_FILTER_POST_SHIFT);
 * Subtract the mean of the first {LEAD_IN} samples, clip to MUSE_FILTER_FULL_SCALE_UV either way,
 * and multiply the microvolts by MUSE_FILTER_Q31_PER_UV. No such input overflows a stage.
 */
#ifndef MUSE_FILTER_H
#define MUSE_FILTER_H

#include <stdint.h>

#define MUSE_FILTER_FORMAT_VERSION 1
#define MUSE_FILTER_RATE_HZ {RATE_HZ}
#define MUSE_FILTER_STAGES {len(cascade.sections)}
#define MUSE_FILTER_POST_SHIFT {cascade.post_shift}
#define MUSE_FILTER_Q31_PER_UV {cascade.q31_per_uv}
#define MUSE_FILTER_FULL_SCALE_UV {FULL_SCALE_UV:.0f}

/* b0, b1, b2, -a1, -a2 of each stage. */
static const int32_t muse_filter_coefficients[5 * MUSE_FILTER_STAGES] = {{
{rows}
}};

#endif
"""
