/* Run the update in single and in double precision side by side, on the steady period of steady.h with new noise.
 * Print their worst distance, in the double update's deviations, over the first and the last tenth of the run.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "noise.h"
#include "observer.h"
#include "reference.h"
#include "steady.h"

#define SETTLING 1000
#define COMPARED_EVERY 997
#define COUNT(array) (sizeof(array) / sizeof *(array))

static double distance(const observer_filter *single, const reference_filter *exact)
{
    float values[OBSERVER_STATES], deviations[OBSERVER_STATES];
    double exact_values[OBSERVER_STATES], exact_deviations[OBSERVER_STATES], worst = 0;
    if (observer_states(single, values, deviations) || reference_states(exact, exact_values, exact_deviations)) {
        return INFINITY;
    }
    for (int i = 0; i < OBSERVER_STATES; i++) {
        worst = fmax(worst, fabs(values[i] - exact_values[i]) / exact_deviations[i]);
    }
    return worst;
}

int main(int count, char **arguments)
{
    const long periods = atol(arguments[count - 1]);
    const float duty = (float)DUTY;
    const double same_duty = duty;
    unsigned long long seed = 1;
    double early = 0, late = 0;
    observer_filter single;
    reference_filter exact;
    observer_start(&single, NULL);
    reference_start(&exact, NULL);
    for (long period = 1; period <= periods; period++) {
        float samples[COUNT(steady)];
        double same_samples[COUNT(steady)];
        for (size_t k = 0; k < COUNT(steady); k++) {
            samples[k] = (float)(steady[k] + noise_levels[k] * noise(&seed));
            same_samples[k] = samples[k];
        }
        observer_update(&single, &duty, samples);
        reference_update(&exact, &same_duty, same_samples);
        if (period < SETTLING || period % COMPARED_EVERY) {
            continue;
        }
        if (period <= periods / 10) {
            early = fmax(early, distance(&single, &exact));
        } else if (period > periods - periods / 10) {
            late = fmax(late, distance(&single, &exact));
        }
    }
    printf("%g %g\n", early, late);
    return 0;
}
