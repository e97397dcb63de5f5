"""The editor for the instrument in one role of a bench: cycler, meter or chamber."""

from typing import Any

from PySide6.QtWidgets import QWidget

from app.gui.toolkit import dialogs
from app.gui.toolkit.forms import Form
from app.gui.toolkit.widgets import STRETCH, Choice, button, clear, column, label, row
from drivers.addresses import is_serial
from drivers.registry import DRIVERS, drivers_for

_PURPOSES = {
    "cycler": "Charges and discharges the cell. Every bench needs one.",
    "meter": "Measures the cell's voltage, more truly than most cyclers do.",
    "thermometer": "A second meter, for the cell's temperature. Without it, heat goes unseen.",
    "chamber": "Sets the temperature of the air around the cell.",
}
_SERIAL_PORT = ("baud_rate", "data_bits", "parity", "stop_bits", "flow_control")


class RoleEditor(QWidget):
    def __init__(self, role: str) -> None:
        super().__init__()
        self.role = role
        options = [(driver.title, driver.name) for driver in drivers_for(role)]
        self.driver = Choice([("None", None)] * (role != "cycler") + options, name="Instrument")
        self._form: Form[Any] | None = None
        self._simulated = False
        self._holder = column()
        self._browse = button("Choose the template file…", self._choose_template)
        self._example = label("", "caption", wrap=True)
        self.setLayout(
            column(
                label(_PURPOSES[role], "muted", wrap=True),
                row(label("Instrument"), (self.driver, 1), self._browse),
                self._holder,
                self._example,
                STRETCH,
                gap=10,
            )
        )
        self.driver.activated.connect(lambda: self._build(self._addresses()))

    def fill(self, values: dict[str, Any]) -> None:
        self.driver.set_value(values.get("driver"))
        self._build(values)

    def set_simulated(self, simulated: bool) -> None:
        """A simulated instrument is given its address when it is served."""
        self._simulated = simulated
        for name, field in self._form.fields.items() if self._form else ():
            if name.endswith("address"):
                field.widget.setEnabled(not simulated)
        self._example.setVisible(bool(self._example.text()) and not simulated)
        self._offer_serial_port()

    def _offer_serial_port(self) -> None:
        """Its settings are greyed out once the addresses show that they do nothing."""
        fields = self._form.fields if self._form else {}
        typed = [field.read() for name, field in fields.items() if name.endswith("address")]
        given = [address for address in typed if "::" in address and not self._simulated]
        for name in fields.keys() & _SERIAL_PORT:
            widget = fields[name].widget
            wrong = self._form is not None and name in self._form.errors()
            widget.setEnabled(wrong or not given or any(map(is_serial, given)))

    def values(self) -> dict[str, Any] | None:
        """Empty for no instrument; None if the form shows an error."""
        if self._form is None:
            return {}
        edits = self._form.edits()
        if edits is None or self._simulated:
            return edits and {k: v for k, v in edits.items() if not k.endswith("address")}
        lacking = [n for n in DRIVERS[edits["driver"]].required_addresses if not edits.get(n)]
        for name in lacking:
            self._form.complain(name, "This is required.")
        return None if lacking else edits

    def _addresses(self) -> dict[str, Any]:
        fields = self._form.fields if self._form else {}
        return {"address": fields["address"].read()} if "address" in fields else {}

    def _build(self, values: dict[str, Any]) -> None:
        clear(self._holder)
        self._form, driver = None, DRIVERS.get(self.driver.value())
        self._example.setText("")
        if driver:
            names, offered = driver.settings.model_fields, driver.settings.offered()
            kept = {name: value for name, value in values.items() if name in names}
            self._form = Form(
                driver.settings,
                kept | {"driver": driver.name},
                columns=2,
                hidden=[name for name in names if name not in offered],
                first=[name for name in names if name not in _SERIAL_PORT],
                wide=[name for name in names if name.endswith(("address", "template"))],
            )
            self._form.changed.connect(self._offer_serial_port)
            self._holder.addWidget(self._form)
            for name in driver.required_addresses:
                self._form.fields[name].hint(driver.example_address)
                self._example.setText(
                    "Addresses look like TCPIP::192.0.2.10::5025::SOCKET (network), "
                    "GPIB0::16::INSTR, or ASRL3::INSTR (serial port COM3)."
                )
        self._browse.setVisible(self._form is not None and "template" in self._form.fields)
        self.set_simulated(self._simulated)

    def _choose_template(self) -> None:
        path = dialogs.file_to_open(self, "Choose a command template", "Templates (*.toml)")
        if path and self._form:
            self._form.fields["template"].write(str(path))
