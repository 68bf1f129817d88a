# Put POSTGRES_PASSWORD in the environment or in .env. See docs/security.md.
services:
  gateway:
    build: .
    command: ["serve", "${PLANT:-four-tank}", "--host", "0.0.0.0"]
    hostname: tankscada  # goes into its certificate
    environment:
      TANKSCADA_DB: postgresql://tankscada@database/tankscada
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    ports:
      - "127.0.0.1:4840:4840"
      - "127.0.0.1:8080:8080"
    volumes:
      - gateway:/data
    depends_on:
      - database
    restart: unless-stopped
    stop_grace_period: 40s  # to make the outputs safe and empty the spool

  database:
    image: postgres:16
    environment:
      POSTGRES_USER: tankscada
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    ports:
      - "127.0.0.1:5432:5432"
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "-U", "tankscada"]
    restart: unless-stopped

volumes:
  gateway:
  database:
