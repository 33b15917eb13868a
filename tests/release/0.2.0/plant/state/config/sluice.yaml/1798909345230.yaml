{
 "gateway": {
  "account": "acme",
  "id": "gw1",
  "stateDir": "state"
 },
 "http": {
  "listen": "127.0.0.1:0"
 },
 "history": {
  "saveEveryMs": 100
 },
 "devices": {
  "meter": {
   "driver": "modbus",
   "host": "127.0.0.1:19541",
   "everyMs": 100,
   "timeoutMs": 10000,
   "points": {
    "pulses": {
     "register": 40001,
     "unit": "l"
    },
    "power": {
     "register": 40002,
     "unit": "W"
    }
   }
  },
  "spare": {
   "driver": "modbus",
   "host": "127.0.0.1:1",
   "points": "meter.csv",
   "enabled": false
  },
  "site": {
   "driver": "computed",
   "report": {
    "when": "change"
   },
   "points": {
    "water": {
     "expr": "increase(meter.pulses) * 10",
     "unit": "l"
    },
    "overload": {
     "expr": "meter.power > 7000",
     "alarm": {
      "severity": "critical",
      "text": "The feeder is overloaded"
     }
    }
   }
  }
 }
}