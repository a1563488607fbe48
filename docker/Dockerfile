# Build from the top of the checkout:  docker build -f docker/Dockerfile -t gark-fem .
# The stages go from slow and seldom changed to quick and often changed.

# Debian 12 or later, or Ubuntu 24.04 or later.
ARG BASE=debian:trixie-slim

FROM ${BASE} AS system
COPY scripts/lib/system.sh scripts/lib/source_stack.sh /src/scripts/lib/
RUN bash -euo pipefail -c 'cd /src/scripts/lib; source ./system.sh; source ./source_stack.sh; \
        install_system_packages "${firedrake_packages[@]}"' \
    && apt-get clean && rm -rf /var/lib/apt/lists/*

FROM system AS firedrake
# Behind a TLS proxy: the path of a CA bundle that is mounted into the build.
ARG PIP_CERT
COPY scripts/lib/wheels.sh /src/scripts/lib/
COPY locks/python.txt locks/build-tools.in /src/locks/
# The cache lets an interrupted build go on from its last finished wheel.
RUN --mount=type=cache,id=gark-fem-wheels,target=/var/cache/wheels \
    bash -euo pipefail -c 'cd /src/scripts/lib; source ./system.sh; source ./source_stack.sh; \
        source ./wheels.sh; \
        PIP_NO_CACHE_DIR=1 build_from_source /opt/gark-fem/venv "/var/cache/wheels/$(system_name)"'

# Mmg is compiled, unless a micromamba is mounted into the build.
FROM system AS remesher
ARG MAMBA_SSL_VERIFY
COPY scripts/lib/conda_stack.sh scripts/lib/remesher.sh /src/scripts/lib/
COPY locks/remesher* /src/locks/
RUN bash -euo pipefail -c 'cd /src/scripts/lib; source ./system.sh; source ./conda_stack.sh; \
        source ./remesher.sh; install_mmg /opt/gark-fem/mmg'

FROM firedrake AS dependencies
ARG PIP_CERT
ENV PATH=/opt/gark-fem/venv/bin:$PATH
COPY setup.cfg scripts/lib/missing_requirements.py /src/
RUN python /src/missing_requirements.py /src/setup.cfg > /src/missing.txt \
    && pip install -q --no-cache-dir --no-build-isolation -c /src/locks/python.txt -r /src/missing.txt

FROM dependencies AS package
COPY pyproject.toml LICENSE README.m[d] /src/
COPY problems /src/problems
COPY gark_fem /src/gark_fem
RUN pip wheel -q --no-build-isolation --no-deps --no-index -w /dist /src

FROM system AS runtime
COPY --from=dependencies /opt/gark-fem/venv /opt/gark-fem/venv
COPY --from=remesher /opt/gark-fem/mmg /opt/gark-fem/mmg
# Ubuntu's images come with a user that has this uid.
RUN if taken=$(id -nu 1000 2>/dev/null); then userdel --remove "$taken"; fi \
    && useradd --create-home --uid 1000 gark && install -d -o gark -g gark /data
ENV PATH=/opt/gark-fem/venv/bin:$PATH:/opt/gark-fem/mmg/bin OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# `--user` may name anyone, and compiled kernels are cached under the home folder.
ENV HOME=/tmp
# With a rootless engine, the caller is user 0 inside the container.
ENV OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
# Copied, not mounted: buildah would reuse the next layer after a mounted wheel had changed.
COPY --from=package /dist /opt/gark-fem/dist
RUN pip install -q --no-cache-dir --no-deps --no-index /opt/gark-fem/dist/*.whl
USER gark
WORKDIR /data
ENTRYPOINT ["gark-fem"]
CMD ["--help"]
