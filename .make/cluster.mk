# The NATS server that the cluster's tests and benchmark start on loopback. Installing Debian's package would also
# start it as a service, open to the network, so where there is none the package is only unpacked into build/.

NATS_APT := apt-get -qq -o Dir::State::Lists=$(CURDIR)/build/nats/lists -o Dir::Cache=$(CURDIR)/build/nats \
	-o APT::Sandbox::User=root

http-cluster bench-cluster: | build/nats-server

build/nats-server: | build-packages
	@rm -rf $@ build/nats && mkdir -p build/nats/lists/partial
	@if found=$$(PATH="$$PATH:/usr/sbin" command -v nats-server); then ln -s "$$found" $@; else \
		echo "Unpacking the missing package nats-server into build/, without installing it"; \
		cd build/nats && $(NATS_APT) update && $(NATS_APT) download nats-server && \
		dpkg-deb -x nats-server_*.deb . && mv usr/sbin/nats-server ..; fi
	@rm -rf build/nats
