"""Every constant of the engine that was fitted or chosen by trial. docs/glossary.md has the words.

They trade work against the chance of missing the tolerance. `python -m benchmarks.tuning` checks them on
seeded contracts, shows what each is worth, and fits them again. Code reads them as `tuning.NAME`, which lets
that script vary them without compiling. All are floats.
"""

# The lognormal proxy of a smile
SMILE_PROMINENCE = 0.4  # of their loadings count towards a factor's largest, for terms other than principals
SMILE_FOLD = 0.5  # added to the deviation of the distance to a fold, which a smile bends

# The first factor
SIGN_MARGIN = 0.1  # a conforming loading clears zero by this share of an average one, or roots run off
SIGN_SLACK = 0.3  # of that margin, may be left unmet
MOST_FALLING = 0.05  # of the slope, may still have the wrong sign in a factor that counts as conforming
TAIL_DISTANCE = 2.5  # standard deviations out, the gradient is taken for large variances

# The later factors, which diagonalise the curvature of the sum with its amounts emphasised
LEAN = 1.8  # where long and short cancel, the curvature is taken this far along the first factor
WILD_VARIANCE = 0.6  # later variance beyond this raises an amount, so that a wild leg gets its own factor
WILD_GAIN = 2.0  # by exp of this a unit of variance
MOST_WILD = 5.0  # up to exp of this
CROSS_CURVATURE = 0.005  # two factors are rotated if their cross curvature exceeds this share of their own
MOST_SWEEPS = 4.0  # over all pairs
ALIGNED_SHARE = 0.7  # factors that put this share of their variance on one term each interact little
ALIGNED_CROSS_CURVATURE = 0.1  # so they are rotated only beyond this

# The importance of a later factor
PROBE = 1.3  # the boundary is looked at this far along the first factor, on both sides
LEAST_SLOPE = 0.3  # of the central slope; near a turning point the slope there says little
HIGHER_POWERS = 0.67  # third and fourth powers count for more than their variance, as errors come from tails

# What each level of a factor is expected to add, which orders the sparse grid
FIRST_LEVEL = 3.0  # times the boundary's variance
SATURATION = 7.0  # which levels off at a variance of one over this
ROUGH_TILT = 0.15  # later levels decay by a roughness: this x tilt^2
ROUGH_BEND = 0.9  # plus this x bend
ROUGH_REACH = 0.23  # plus this x tilt x the largest loading
DECAY_PER_NODE = 0.88  # the power of roughness / (1 + roughness) that a node gains
SLOWEST_DECAY = 0.9  # a level adds at most this share of the last
UNRESOLVED_POWERS = 10.0  # times the variance in the first power that a level cannot integrate

# A round of the sparse grid
ROUND_LEAVES = 0.2  # it ends once this share of the expected contributions is left
LEAST_GROWTH = 0.31  # and it has added this many times the nodes so far
MOST_GROWTH = 0.62  # or this many, whatever is left
ROUND_NODES = 32.0  # plus these
UNSURE_BEND = 0.4  # beyond this bend changes come by fits and starts, so a round always adds the most
UNSURE_GROWTH = 1.5  # or this many, where the order of several factors is in doubt too

# The error estimate after a round: the largest of several signs, plus what no round can see
GROSS_SHARE = 0.094  # a round's change is its net sum plus this share of what cancelled
PER_CHANGE = 3.6  # times the change
CHANGE_POWER = 0.22  # over this power of the round's subgrids
PER_FIRST_CHANGE = 80.0  # after the first round, which may have seen nothing yet
PER_ROUGH_CHANGE = 2000.0  # over the root of the nodes, across a fold
LEAST_PER_ROUGH_CHANGE = 6.0
PER_LAST = 12.0  # times the round before's change
LAST_POWER = 0.42  # times this power of the expected decay since
PER_TREND = 2.3  # times the change that the two before would predict
TRUST_POWER = 0.35  # changes in n subgrids rarely vanish together, so the last two are divided by n^this
PER_EXPECTED = 0.016  # times the unvisited contributions and the option's envelope
PER_EXPECTED_CORRECTED = 0.22
PER_EXPECTED_ROUGH = 13.0  # times more across a fold
NODES_OUTWEIGH_MODEL = 20_000.0  # from here the expected error is at most MODEL_OVER_CHANGES x those seen
MODEL_OVER_CHANGES = 5.0
ENVELOPE_BEND = 1.5  # how much bend widens the envelope in the tails
CURVED_VARIANCE = 0.125  # a boundary with this variance converges by fits and starts
FEW_CURVED_MARGIN = 3.0  # so with two to four factors, which are cheap to refine, this is added to MARGIN
FITFUL_CURVED = 0.1  # and this share of the leading factor's last change but one is feared to return
FITFUL_WILD = 0.3  # likewise if that factor has a loading over 1
PER_UNSEEN = 0.1  # times the density beyond the leading factor's outermost node
UNSEEN_REACH = 0.2  # which counts in full once this x the boundary's variance x (2 + root^2) is 1
PER_DROPPED = 0.56  # times the variance of the dropped factors and the envelope
CORRECTED_DROPPED = 0.2  # the correction leaves this x the boundary's variance of that
CORRECTED_DROPPED_BEND = 0.01  # plus this x the dropped bend
CORRECTION_VARIANCE = 7.5  # the correction is off by a share of itself: this x the boundary's variance
CORRECTION_SWING = 0.7  # plus this x the swing of the wildest term
MOST_CORRECTION_ERROR = 1.4  # up to this
PER_CORRECTION_LEFT_OUT = 0.6  # times the correction, where it is not added
LEAST_WORTH = 0.1  # under smiles, times the share of it that the last rounds bore out, but at least this
ROUND_MEMORY = 0.5  # in that share a round counts this much of the next
MARGIN = 1.25  # on the whole
SMILE_MARGIN = 1.3  # times more under smiles, whose far tails the early nodes miss
FLOATING_MARGIN = 1.6  # and for a floating strike off the gradient, whose factors all interact
VERY_SHARP = 100.0  # beyond this variance of the boundary the integrand has kinks
NODES_PER_KINK = 12.0  # times its deviation, resolve them

# Whether two roots merge near enough to an option to matter
FOLD_MARGIN = 3.0  # added to the squared distance at which the normal density is `tol`
FOLD_VARIANCE = 0.003  # with more variance than this, later factors reach a far strike before the first does
FOLD_SPEED = 2.0  # a root gathers speed towards a fold, and gets there this much sooner
FOLD_REACH = 1.5  # and exp of this x the largest loading sooner, if the first factor is not the gradient

# The sum along the first factor
BAND_WIDTH = 1.3  # terms are compressed in bands of at most this range of loadings
SAMPLES_PER_RANGE = 12.0  # turning points are looked for at this many more points, a unit of that range

# Sobol points
WIDENING = 0.3  # they are drawn this much wider than the normal
WIDENING_REACH = 0.6  # plus this x the factor's largest loading
PER_SPREAD = 3.5  # the error, in standard errors of eight scrambles
DOUBLING_GAIN = 0.4  # scrambles can agree by luck; doubling the points leaves at least this share

# Sharing nodes between strikes
CENTRE_SPACING = 1.7  # times the fifth root of the tolerance, for calls and puts
BINARY_CENTRE_SPACING = 2.0  # times its fourth root
WIDEST_SPACING = 0.8
FOLD_CLEARANCE = 0.4  # of the way to where roots appear or merge, a Taylor series is trusted
TAYLOR_RATIO = 0.85  # successive terms fall by the distance to the centre x (this + the bend over the slope)
PER_SHARPNESS = 0.3  # times the first term left out at the sharpest node

# Shares of the tolerance
TAYLOR_SHARE = 0.1  # for the Taylor series in the strike; an option that needs more becomes its own centre
COMPRESSION_SHARE = 0.13  # for replacing terms by a few exponentials
ROOT_SHARE = 0.004  # for the fourth power of the last step to a root, times the node's weight
POLYNOMIAL_SHARE = 3e-4  # for the first power that the polynomial leaves out, likewise
CROWDED_NODES = 16.0  # errors add up in a subgrid with more nodes than this
CROWDED_FACTORS = 10.0  # and in the mixed differences of more factors than this
RECURSION_SHARE = 0.005  # for each of the recursion's truncations

# Which stages an option takes
STRONG_BEND = 0.7  # beyond this bend, or the next variance of one term, other first factors are tried
LARGE_VARIANCE = 2.5
MILD_VARIANCE = 3.0  # the correction needs each term's later variance under this
MILD_RANGE = 2.0  # and the first loadings within this of each other
SMILE_WORK = 4.0  # times the cap in the last stages, as a node has several times the terms
RECURSION_POINTS = 130.0  # the recursion is used if it needs fewer points a fixing than this x the variance

# The grid for derivatives
GAMMA_ACCURACY = 1e-4  # with the correction, gamma errs by the later variance x the root of what is unvisited
GAMMA_CURVED = 30.0  # or by this x the boundary's variance squared, in place of the later variance
MOST_UNVISITED = 1e-3
GAMMA_LEAVES = 0.03  # otherwise the grid grows until it leaves this share of what the price left
GAMMA_GROWTH = 4.0  # or has this many times the price's nodes

# Simpson's rule for a continuous average is only second order, as the covariance min(s, t) has a kink.
SIMPSON_ERROR = 0.05  # times deviation x share of the time averaged / steps^2; measured at 0.03 to 0.047
