/* The tables that both libmodbus servers start with. */

#include <modbus/modbus.h>

enum { SIZE = 32 };

static modbus_mapping_t *start_values(void) {
  modbus_mapping_t *tables = modbus_mapping_new(SIZE, SIZE, SIZE, SIZE);
  for (int n = 0; n < SIZE; n++) {
    tables->tab_registers[n] = 1000 + n;
    tables->tab_input_registers[n] = 2000 + n;
    tables->tab_bits[n] = n % 2;
    tables->tab_input_bits[n] = n % 3 == 0;
  }
  return tables;
}
