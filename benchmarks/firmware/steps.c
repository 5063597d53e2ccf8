/* Count the exported filter's instructions for one step and one sample.
 *
 * The counts include this loop and its calls. samples.h holds the simulated gates and currents.
 */
#include "cortex_m4.h"
#include "observer.h"
#include "samples.h"

/* With jitter, no step is like the one before, so each is worked out anew. */
static void run(float jitter)
{
    observer_filter filter;
    float states[OBSERVER_STATES];
    observer_start(&filter, observer_mode_of_gates(gates[0]), 0);
    const uint32_t before = SYSTICK_VALUE;
    for (int k = 1; k < SAMPLES; k++) {
        jitter = -jitter;
        observer_advance(&filter, OBSERVER_MAX_STEP + jitter);
        if (gates[k] != gates[k - 1]) observer_switch(&filter, observer_mode_of_gates(gates[k]));
        observer_sample(&filter, &currents[k]);
    }
    print(instructions_since(before) / (SAMPLES - 1));
    observer_states(&filter, states, 0);
    print((uint32_t)(1000 * states[0]));
}

static void measure(void)
{
    run(0);
    run(1e-6f * OBSERVER_MAX_STEP);
}
