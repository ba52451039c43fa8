FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/mnar && /opt/mnar/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
RUN useradd --system --uid 10001 --create-home mnar
COPY --from=build /opt/mnar /opt/mnar
ENV PATH=/opt/mnar/bin:$PATH
USER mnar
WORKDIR /home/mnar
EXPOSE 8000
HEALTHCHECK CMD ["mnar", "health"]
CMD ["mnar", "serve", "--host", "0.0.0.0"]
