/* Firmware written against the header that commit 00220a6 exported. It uses each call and each name of it. */
#include <math.h>
#include <stdio.h>

#include "observer.h"

static observer_filter filter;

static void show_states(const char *label)
{
    observer_real values[OBSERVER_STATES], deviations[OBSERVER_STATES];
    observer_status status = observer_states(&filter, values, deviations);
    printf("%s %d %.9g %.9g %.9g %.9g\n", label, (int)status, values[OBSERVER_STATE_V_C1], values[OBSERVER_STATE_V_C2],
           deviations[OBSERVER_STATE_V_C1], deviations[OBSERVER_STATE_V_C2]);
}

int main(void)
{
    const observer_real guess[OBSERVER_STATES] = {8, 3};
    observer_real outputs[OBSERVER_OUTPUTS], deviations[OBSERVER_OUTPUTS], weights[OBSERVER_WEIGHTS];
    int k, failed = 0;

    printf("statuses %d %d %d %d\n", OBSERVER_OK, OBSERVER_BAD_MODE, OBSERVER_BAD_STEP, OBSERVER_BAD_NUMBER);
    printf("sizes %d %d %d %d %d\n", OBSERVER_STATES, OBSERVER_OUTPUTS, OBSERVER_INPUTS, OBSERVER_MODES, OBSERVER_WEIGHTS);
    printf("inputs %d %d\n", OBSERVER_INPUT_VIN, OBSERVER_INPUT_ILOAD);
    printf("modes %d %d %d\n", OBSERVER_NO_MODE, OBSERVER_MODE_NONE, OBSERVER_MODE_S1);
    printf("named %d %d\n", observer_mode_named("S1"), observer_mode_named("S9"));
    printf("gated %d %d\n", observer_mode_of_gates(0), observer_mode_of_gates(OBSERVER_GATE_VG));

    failed |= observer_start(&filter, OBSERVER_NO_MODE, NULL);
    printf("no_mode %d\n", (int)observer_advance(&filter, OBSERVER_MAX_STEP));
    failed |= observer_start(&filter, OBSERVER_MODE_NONE, guess);
    show_states("started");

    failed |= observer_set_input(&filter, OBSERVER_INPUT_VIN, 11);
    outputs[OBSERVER_OUTPUT_I_VSENSE] = NAN;
    for (k = 0; k < 3; k++) {
        outputs[OBSERVER_OUTPUT_V_C2] = (observer_real)(2 - 0.06 * k);
        failed |= observer_advance(&filter, OBSERVER_MAX_STEP);
        failed |= observer_sample(&filter, outputs);
    }
    show_states("sampled");
    printf("misfit %.9g\n", observer_misfit(&filter));

    weights[OBSERVER_OUTPUT_V_C2] = NAN;
    weights[OBSERVER_OUTPUT_I_VSENSE] = (observer_real)5e-6;
    deviations[OBSERVER_OUTPUT_V_C2] = deviations[OBSERVER_OUTPUT_I_VSENSE] = (observer_real)1e-7;
    failed |= observer_switch_with_impulses(&filter, OBSERVER_MODE_S1, weights, deviations);
    show_states("joined");
    failed |= observer_advance(&filter, OBSERVER_MAX_STEP / 2);
    failed |= observer_outputs(&filter, outputs, NULL);
    printf("outputs %.9g %.9g\n", outputs[OBSERVER_OUTPUT_V_C2], outputs[OBSERVER_OUTPUT_I_VSENSE]);
    failed |= observer_switch(&filter, OBSERVER_MODE_NONE);

    outputs[OBSERVER_OUTPUT_V_C2] = INFINITY;
    printf("bad_mode %d\n", (int)observer_switch(&filter, OBSERVER_MODES));
    printf("bad_step %d\n", (int)observer_advance(&filter, 2 * OBSERVER_MAX_STEP));
    printf("bad_number %d\n", (int)observer_sample(&filter, outputs));
    show_states("unchanged");
    return failed;
}
