# Runs project.yaml on this computer alone. simulate.py plays the train.
gateway: { account: acme, id: unit410 }
mqtt: { url: "mqtt://127.0.0.1:1883" }
devices:
  train:
    driver: mvb
    project: project.yaml
    everyMs: 1000
    wtb:
      nodes:
        - { address: 2, ftf: Trailing, uicVehicle: 2 }
    trdp:
      listen: "127.0.0.1:17224"
      receive:
        - { dataset: Traction, comId: 1001 }
        - { dataset: DoorA, comId: 1002 }
        - { dataset: DoorB, comId: 1003 }
        - { dataset: Climate, comId: 1004 }
        - { dataset: TrainBus, node: 2, comId: 1100 }
      send:
        - { dataset: Desk, comId: 2001, to: "127.0.0.1:17225", everyMs: 100 }
