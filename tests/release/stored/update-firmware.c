/* Firmware written against the update that commit c841a7b exported for buck.cir. It uses each call of the manual. */
#include <math.h>
#include <stddef.h>
#include <stdio.h>

#include "observer.h"

static observer_filter filter;

int main(void)
{
    observer_real duties[OBSERVER_DUTIES] = {(observer_real)0.4}, samples[OBSERVER_SAMPLES] = {(observer_real)4.78};
    observer_real values[OBSERVER_STATES], deviations[OBSERVER_STATES];
    observer_status status = OBSERVER_OK;
    int k, failed = 0;

    printf("not_started %d\n", observer_update(&filter, duties, samples) == OBSERVER_NOT_STARTED);
    failed |= observer_start(&filter, NULL);
    for (k = 0; k < 500; k++) {
        failed |= observer_update(&filter, duties, samples);
    }
    failed |= observer_states(&filter, values, NULL);
    failed |= observer_states(&filter, values, deviations);
    printf("states %.9g %.9g\n", values[OBSERVER_STATE_V_C1], values[OBSERVER_STATE_I_L1]);
    printf("fits %d\n", observer_misfit(&filter) < 3);

    samples[0] = NAN;
    for (k = 0; k < 8; k++) {
        status = observer_update(&filter, duties, samples);
    }
    printf("dead_sensor %d\n", status == OBSERVER_DEAD_SENSOR);
    duties[0] = 2;
    printf("bad_number %d\n", observer_update(&filter, duties, samples) == OBSERVER_BAD_NUMBER);
    return failed;
}
