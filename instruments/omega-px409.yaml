description: Omega PX409-USBH pressure sensors
driver: px409
link: {baud: 115200}
