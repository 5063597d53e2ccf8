/* The mps2-an386 board starts from a table of vectors at address zero. The program has no variables but its stack. */
ENTRY(reset)
SECTIONS
{
    . = 0;
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) }
}
