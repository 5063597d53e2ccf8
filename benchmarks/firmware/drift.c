/* Run the filter in single and in double precision side by side, on one period of currents that repeats with new noise.
 * Print their worst distance, in the double filter's deviations, over the first and the last tenth of the run; then the
 * worst relative difference of the deviations in the last tenth.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "noise.h"
#include "observer.h"
#include "reference.h"
#include "samples.h"

#define NOISE 0.05
#define SETTLING 1000
#define COMPARED_EVERY 997

int main(int count, char **arguments)
{
    const long steps = atol(arguments[count - 1]);
    unsigned long long seed = 1;
    double early = 0, late = 0, deviations = 0;
    observer_filter single;
    reference_filter exact;
    observer_start(&single, observer_mode_of_gates(gates[0]), 0);
    reference_start(&exact, reference_mode_of_gates(gates[0]), 0);
    for (long step = 1; step <= steps; step++) {
        const int k = (int)(step % SAMPLES);
        const float value = (float)(currents[k] + NOISE * noise(&seed));
        const double same_value = value;
        observer_advance(&single, OBSERVER_MAX_STEP);
        reference_advance(&exact, REFERENCE_MAX_STEP);
        observer_switch(&single, observer_mode_of_gates(gates[k]));
        reference_switch(&exact, reference_mode_of_gates(gates[k]));
        observer_sample(&single, &value);
        reference_sample(&exact, &same_value);
        if (step < SETTLING || step % COMPARED_EVERY) continue;
        float x[OBSERVER_STATES], std[OBSERVER_STATES];
        double exact_x[OBSERVER_STATES], exact_std[OBSERVER_STATES];
        if (observer_states(&single, x, std) || reference_states(&exact, exact_x, exact_std)) return 1;
        for (int i = 0; i < OBSERVER_STATES; i++) {
            const double distance = fabs(x[i] - exact_x[i]) / exact_std[i];
            if (step <= steps / 10) early = fmax(early, distance);
            if (step <= steps - steps / 10) continue;
            late = fmax(late, distance);
            deviations = fmax(deviations, fabs(std[i] / exact_std[i] - 1));
        }
    }
    printf("%g %g %g\n", early, late, deviations);
    return 0;
}
