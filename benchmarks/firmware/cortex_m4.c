/* Count the exported filter's instructions on QEMU's mps2-an386 board.
 *
 * With -icount shift=0 each instruction takes one virtual nanosecond, and SysTick counts at 25 MHz.
 * The counts include this loop and its calls. samples.h holds the simulated gates and currents.
 */
#include <stdint.h>

#include "observer.h"
#include "samples.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define INSTRUCTIONS_PER_TICK 40
#define WRITE_TEXT 0x04
#define EXIT 0x18
#define NORMAL_EXIT 0x20026

static void ask_host(int request, const void *argument)
{
    register int r0 __asm__("r0") = request;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static void print(uint32_t value)
{
    char text[12], *digit = text + sizeof text - 2;
    digit[0] = ' ';
    digit[1] = '\0';
    do *--digit = (char)('0' + value % 10); while (value /= 10);
    ask_host(WRITE_TEXT, digit);
}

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
    print(((before - SYSTICK_VALUE) & 0xFFFFFF) * INSTRUCTIONS_PER_TICK / (SAMPLES - 1));
    observer_states(&filter, states, 0);
    print((uint32_t)(1000 * states[0]));
}

void reset(void)
{
    COPROCESSOR_ACCESS |= 0xF << 20; /* the floating-point unit */
    __asm__ volatile("dsb; isb");
    SYSTICK_RELOAD = 0xFFFFFF;
    SYSTICK_VALUE = 0;
    SYSTICK_CONTROL = 5; /* on, from the processor's clock */
    run(0);
    run(1e-6f * OBSERVER_MAX_STEP);
    ask_host(EXIT, (const void *)NORMAL_EXIT);
}

__attribute__((section(".vectors"), used)) static const uintptr_t vectors[] = {0x20100000, (uintptr_t)reset};
