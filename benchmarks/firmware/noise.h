#include <math.h>

/* Uniform noise of deviation 1, from a linear congruential generator. */
static double noise(unsigned long long *seed)
{
    *seed = *seed * 6364136223846793005ULL + 1442695040888963407ULL;
    return ((double)(*seed >> 11) / 9007199254740992.0 - 0.5) * sqrt(12.0);
}
