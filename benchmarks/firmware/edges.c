/* For each period of events.h, print the instructions that the filter of edges and samples takes, and its status.
 * The edges are ready-made, so turning duties into them is not counted.
 */
#include "counting.h"

#define TRIGGER (-1)

typedef struct {
    float elapsed;
    int gates; /* from now on, or TRIGGER */
    float outputs[OBSERVER_OUTPUTS], supply;
} event;

#include "events.h"

static observer_status follow(observer_filter *f, int period)
{
    observer_status status = OBSERVER_OK;
    for (const event *next = events + firsts[period]; next < events + firsts[period + 1]; next++) {
        status |= observer_advance(f, next->elapsed);
        if (next->gates == TRIGGER) {
            status |= observer_set_input(f, OBSERVER_INPUT_VIN, next->supply);
            status |= observer_sample(f, next->outputs);
        } else {
            status |= observer_switch(f, observer_mode_of_gates((unsigned)next->gates));
        }
    }
    return status;
}

static void measure(void)
{
    observer_filter filter;
    observer_start(&filter, observer_mode_of_gates(FIRST_GATES), 0);
    for (int period = 0; period < PERIODS; period++) {
        print(count(follow, &filter, period));
        print(follow(&filter, period));
    }
}
