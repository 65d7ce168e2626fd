// Preloaded into a command, this dials a port of the test's own in place of 8080, where anything might listen.
import net from "node:net";

const { connect } = net.Socket.prototype;
net.Socket.prototype.connect = function (...args) {
  const [options] = [args[0]].flat();
  if (Number(options?.port) === 8080) options.port = Number(process.env.DEFAULT_ADDRESS_PORT);
  return connect.apply(this, args);
};
