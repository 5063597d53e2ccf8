/* Call an exported flying-capacitor filter wrongly. Each line that is printed is a promise that was broken. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "observer.h"

#define EXPECT(claim) if (!(claim)) puts(#claim)
#define LEAVES_ALONE(call, status) EXPECT((call) == (status)); EXPECT(!memcmp(&f, &saved, sizeof f))

int main(void)
{
    static observer_filter f, saved;
    const float current = 1, missing = NAN, endless = INFINITY, huge = 1e30f, guess[] = {0, NAN, 0};
    const int mode = observer_mode_of_gates(OBSERVER_GATE_VG1 | OBSERVER_GATE_VG3);
    EXPECT(mode == OBSERVER_MODE_S1A_S2B_S3A);
    EXPECT(mode == observer_mode_named("S1a S2b S3a"));
    EXPECT(observer_mode_named("S1a") == OBSERVER_NO_MODE);
    EXPECT(observer_mode_of_gates(8) == OBSERVER_NO_MODE);
    EXPECT(!observer_start(&f, OBSERVER_NO_MODE, NULL));
    memcpy(&saved, &f, sizeof f);
    LEAVES_ALONE(observer_advance(&f, 1e-6f), OBSERVER_BAD_MODE);
    LEAVES_ALONE(observer_sample(&f, &current), OBSERVER_BAD_MODE);
    EXPECT(!observer_switch(&f, mode) && !observer_advance(&f, 1e-6f) && !observer_sample(&f, &current));
    memcpy(&saved, &f, sizeof f);
    LEAVES_ALONE(observer_switch(&f, OBSERVER_MODES), OBSERVER_BAD_MODE);
    LEAVES_ALONE(observer_switch(&f, OBSERVER_NO_MODE), OBSERVER_BAD_MODE);
    LEAVES_ALONE(observer_start(&f, 99, NULL), OBSERVER_BAD_MODE);
    LEAVES_ALONE(observer_start(&f, mode, guess), OBSERVER_BAD_NUMBER);
    LEAVES_ALONE(observer_advance(&f, -1e-9f), OBSERVER_BAD_STEP);
    LEAVES_ALONE(observer_advance(&f, 1.1e-6f), OBSERVER_BAD_STEP);
    LEAVES_ALONE(observer_advance(&f, missing), OBSERVER_BAD_STEP);
    LEAVES_ALONE(observer_sample(&f, &endless), OBSERVER_BAD_NUMBER);
    LEAVES_ALONE(observer_sample(&f, &huge), OBSERVER_BAD_NUMBER);
    LEAVES_ALONE(observer_set_input(&f, OBSERVER_INPUT_VDC, missing), OBSERVER_BAD_NUMBER);
    LEAVES_ALONE(observer_set_input(&f, OBSERVER_INPUTS, 1), OBSERVER_BAD_NUMBER);
    EXPECT(observer_sample(&f, &missing) == OBSERVER_OK);
    EXPECT(!memcmp(f.x, saved.x, sizeof f.x) && !memcmp(f.D, saved.D, sizeof f.D));
    for (int filling = 0; filling < 256; filling++) { /* memory that was never started */
        float values[OBSERVER_STATES];
        memset(&f, filling, sizeof f);
        memcpy(&saved, &f, sizeof f);
        LEAVES_ALONE(observer_advance(&f, 1e-6f), OBSERVER_NOT_STARTED);
        LEAVES_ALONE(observer_switch(&f, mode), OBSERVER_NOT_STARTED);
        LEAVES_ALONE(observer_sample(&f, &current), OBSERVER_NOT_STARTED);
        LEAVES_ALONE(observer_set_input(&f, OBSERVER_INPUT_VDC, 1), OBSERVER_NOT_STARTED);
        EXPECT(observer_states(&f, values, NULL) == OBSERVER_NOT_STARTED);
        EXPECT(observer_outputs(&f, values, NULL) == OBSERVER_NOT_STARTED);
        EXPECT(observer_misfit(&f) > 10);
    }
    EXPECT(!observer_start(&f, mode, NULL));
    for (int k = 0; k < 2000; k++) { /* a current that stays at 1 A, with 600 V across 12 Ohm */
        observer_switch(&f, observer_mode_of_gates(7));
        observer_advance(&f, 1e-6f);
        observer_sample(&f, &current);
    }
    EXPECT(observer_misfit(&f) > 10);
    return 0;
}
