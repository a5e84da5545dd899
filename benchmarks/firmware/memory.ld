/* The emulator loads each section where it belongs, with its zeros, so no code has to. */
ENTRY(reset)
SECTIONS {
    .text 0 : { KEEP(*(.vectors)) *(.text*) *(.rodata*) }
    .ARM.exidx : { *(.ARM.exidx*) }
    .data 0x20000000 : { *(.data*) }
    .bss : { *(.bss*) *(COMMON) }
    stack_top = 0x20400000;
    stack_bottom = stack_top - 0x8000;
}
