!> The linear model |r + J p| of the residuals, and its minimizer within a trust region and the
!> bounds. Once [J r] is reduced to a triangle of order n + 1, all the work is on that.
module thalweg_gauss_newton_model
    use thalweg_bounds, only: box
    use thalweg_damped_system, only: damped_system
    use thalweg_gram, only: factorize_gram, form_gram, safe_pivot, square_triangle
    use thalweg_kinds, only: all_finite, dp
    use thalweg_row_qr, only: row_block
    use thalweg_triangular, only: multiply_upper
    use thalweg_vectors, only: dot, multiply_transposed, norm
    implicit none
    private

    type, public :: gauss_newton_model
        !> J'r, and the norms of J's columns.
        real(dp), allocatable :: gradient(:), column_norms(:)
        !> The trust region is |scale*p| <= radius. The caller sets this before restrict().
        real(dp), allocatable :: scale(:)
        !> The problem in the scaled free variables, which are free(:system%n).
        type(damped_system) :: system
        integer, allocatable :: free(:)
        real(dp), allocatable, private :: triangle(:, :), gram(:, :), z(:), image(:)
        type(row_block), private :: block
        real(dp), private :: accuracy = 0
        !> Whether the last Jacobian needed a QR factorization, as the next probably will.
        logical, private :: ill_conditioned = .false.
        !> Whether `gram` holds the square of the triangle.
        logical, private :: squared = .false.
        !> Whether the last step held more variables than restrict() had.
        logical, private :: narrowed = .false.
    contains
        procedure, non_overridable :: prepare, factorize, restrict, full_step, step, reduction
        procedure, non_overridable :: solve_normal, scaled_length, cauchy_length, augment
    end type gauss_newton_model

contains

    subroutine prepare(self, m, n, stat)
        class(gauss_newton_model), intent(inout) :: self
        integer, intent(in) :: m, n
        integer, intent(out) :: stat

        allocate (self%gradient(n), self%column_norms(n), self%scale(n), self%free(n), &
            self%triangle(n + 1, n + 1), self%gram(n + 1, n + 1), self%z(n), self%image(n), &
            stat=stat)
        if (stat == 0) self%triangle(:, :) = 0
        if (stat == 0) call self%system%prepare(n, stat)
        if (stat == 0) call self%block%prepare(m, n + 1, stat)
    end subroutine prepare

    !> False if the Jacobian is not finite. `accuracy` is the relative error in its columns.
    logical function factorize(self, jacobian, r, accuracy) result(finite)
        class(gauss_newton_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: jacobian(:, :), r(:)
        real(dp), intent(in) :: accuracy
        integer :: m, n, j

        m = size(jacobian, 1)
        n = size(jacobian, 2)
        self%accuracy = accuracy
        call multiply_transposed(jacobian, r, self%gradient)
        finite = all_finite(self%gradient)
        if (.not. finite) return
        self%squared = .not. self%ill_conditioned
        if (self%squared) then
            call form_gram(m, n, jacobian, self%gram, n + 1)
            do j = 1, n
                self%column_norms(j) = sqrt(self%gram(j, j))
                self%gram(j, n + 1) = self%gradient(j)
            end do
            call factorize_gram(n, n + 1, self%gram, 0.0_dp, safe_pivot, self%triangle, finite)
            if (finite) return
        end if
        self%squared = .false.
        call factorize_by_qr(self, jacobian, r)
        finite = all_finite(self%column_norms)
    end function factorize

    subroutine factorize_by_qr(self, jacobian, r)
        type(gauss_newton_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: jacobian(:, :), r(:)
        integer :: first, rows, n, j

        n = size(jacobian, 2)
        self%triangle(:, :) = 0
        do first = 1, size(r), size(self%block%rows, 1)
            rows = min(size(self%block%rows, 1), size(r) - first + 1)
            self%block%rows(:rows, :n) = jacobian(first:first + rows - 1, :)
            self%block%rows(:rows, n + 1) = r(first:first + rows - 1)
            call self%block%absorb(self%triangle, rows, n + 1, triangular=.false.)
        end do
        self%ill_conditioned = .false.
        do j = 1, n
            self%column_norms(j) = norm(j, self%triangle(:, j))
            if (abs(self%triangle(j, j)) > sqrt(4*safe_pivot)*self%column_norms(j)) cycle
            self%ill_conditioned = .true.
        end do
    end subroutine factorize_by_qr

    !> Add a symmetric term to the model's Hessian J'J. False, with the model as it was, unless the
    !> sum is safely positive definite. Call restrict() afterwards.
    logical function augment(self, term) result(definite)
        class(gauss_newton_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: term(:, :)
        ! The term is only approximate, so fewer digits than usual need survive.
        real(dp), parameter :: least_pivot = 1.0e-11_dp
        integer :: j, n

        n = size(self%z)
        if (.not. self%squared) call square_triangle(n, n + 1, self%triangle, self%gram)
        self%squared = .false.
        do j = 1, n
            self%gram(:j, j) = self%gram(:j, j) + term(:j, j)
            self%gram(j, n + 1) = self%gradient(j)
        end do
        call factorize_gram(n, n + 1, self%gram, 0.0_dp, least_pivot, self%system%triangle, &
            definite)
        do j = 1, merge(n + 1, 0, definite)
            self%triangle(:min(j, n), j) = self%system%triangle(:min(j, n), j)
        end do
    end function augment

    !> Free the variables that the gradient does not hold on a bound.
    subroutine restrict(self, bounds, x)
        class(gauss_newton_model), intent(inout) :: self
        type(box), intent(in) :: bounds
        real(dp), intent(in), contiguous :: x(:)
        integer :: j

        self%system%n = 0
        do j = 1, size(x)
            if (bounds%bounded) then
                if (bounds%blocks(j, x(j), -self%gradient(j))) cycle
            end if
            self%system%n = self%system%n + 1
            self%free(self%system%n) = j
        end do
        self%image(:) = 0
        self%narrowed = .false.
        call reduce(self)
    end subroutine restrict

    !> Form the system in the free variables, from the point at which R p is `image`.
    subroutine reduce(self)
        type(gauss_newton_model), intent(inout) :: self
        integer :: k, n, free

        n = size(self%z)
        free = self%system%n
        if (free == n) then
            call scale_columns(n, self%triangle, self%scale, self%system%triangle)
        else
            do k = 1, free
                self%block%rows(:n, k) = self%triangle(:n, self%free(k))/self%scale(self%free(k))
            end do
            self%block%rows(:n, free + 1) = self%triangle(:n, n + 1) + self%image
            self%system%triangle(:, :free + 1) = 0
            call self%block%absorb(self%system%triangle, n, free + 1, triangular=.false.)
        end if
        do k = 1, free
            self%z(k) = self%column_norms(self%free(k))/self%scale(self%free(k))
        end do
        call self%system%decide_rank(self%block, self%z, self%accuracy)
    end subroutine reduce

    !> Divide each column of R by its scale, and copy q.
    pure subroutine scale_columns(n, r, scale, scaled)
        integer, value :: n
        real(dp), intent(in) :: r(n + 1, n + 1), scale(n)
        real(dp), intent(inout) :: scaled(n + 1, n + 1)
        real(dp) :: factor
        integer :: i, j

        do j = 1, n
            factor = 1/scale(j)
            !GCC$ novector
            do i = 1, j
                scaled(i, j) = r(i, j)*factor
            end do
            scaled(j, n + 1) = r(j, n + 1)
        end do
        scaled(n + 1, n + 1) = 0
    end subroutine scale_columns

    !> The Gauss-Newton step in the free variables, whatever its length.
    pure subroutine full_step(self, p)
        class(gauss_newton_model), intent(in) :: self
        real(dp), intent(out), contiguous :: p(:)
        call scatter(self, self%system%full_step, p)
    end subroutine full_step

    !> The point x + p for a good step p within the radius and the bounds. A step that crosses a
    !> bound is projected if that costs little; if not, it stops there and goes on without the
    !> variable that it met. `p` is scratch.
    subroutine step(self, bounds, x, radius, trial, p)
        class(gauss_newton_model), intent(inout) :: self
        type(box), intent(in) :: bounds
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: radius
        real(dp), intent(out), contiguous :: trial(:), p(:)
        real(dp), parameter :: good_fraction = 0.7_dp
        real(dp) :: left, fraction, unbounded
        integer :: met

        if (self%narrowed) call self%restrict(bounds, x)
        trial = x
        left = radius
        do
            call self%system%solve(self%block, left, self%z)
            call scatter(self, self%z, p)
            call first_bound(self, bounds, trial, p, fraction, met)
            if (met == 0) exit
            p = trial + p - x
            unbounded = self%reduction(p)
            p = max(bounds%lower - x, min(bounds%upper - x, p))
            if (self%reduction(p) >= good_fraction*unbounded .and. fraction > 0) then
                call scatter(self, self%z, p)
                exit
            end if
            call scatter(self, self%z, p)
            trial = max(bounds%lower, min(bounds%upper, trial + fraction*p))
            call hold(self, bounds, x, p, met, trial)
            left = max(radius - self%scaled_length(p), radius/4)
        end do
        trial = trial + p
        call bounds%project(trial)
    end subroutine step

    !> Put free variable number `met` on the bound that p leads to, and go on from `trial` without
    !> it. p becomes the step made so far.
    subroutine hold(self, bounds, x, p, met, trial)
        type(gauss_newton_model), intent(inout) :: self
        type(box), intent(in) :: bounds
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(inout), contiguous :: p(:), trial(:)
        integer, intent(in) :: met
        integer :: j, k

        j = self%free(met)
        trial(j) = merge(bounds%upper(j), bounds%lower(j), p(j) > 0)
        self%system%n = self%system%n - 1
        do k = met, self%system%n
            self%free(k) = self%free(k + 1)
        end do
        p = trial - x
        call map(self, p)
        call reduce(self)
        self%narrowed = .true.
    end subroutine hold

    !> The fraction of p that the bounds allow from x, and which free variable limits it (0 if
    !> none).
    pure subroutine first_bound(self, bounds, x, p, fraction, met)
        type(gauss_newton_model), intent(in) :: self
        type(box), intent(in) :: bounds
        real(dp), intent(in), contiguous :: x(:), p(:)
        real(dp), intent(out) :: fraction
        integer, intent(out) :: met
        real(dp) :: room
        integer :: k, j

        fraction = 1
        met = 0
        if (.not. bounds%bounded) return
        do k = 1, self%system%n
            j = self%free(k)
            room = merge(bounds%upper(j) - x(j), x(j) - bounds%lower(j), p(j) > 0)
            if (room >= fraction*abs(p(j)) .or. .not. abs(p(j)) > 0) cycle
            fraction = room/abs(p(j))
            met = k
        end do
    end subroutine first_bound

    !> The reduction in half the sum of squares that the model predicts for a step.
    real(dp) function reduction(self, p)
        class(gauss_newton_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: p(:)
        integer :: j

        call map(self, p)
        reduction = 0
        !GCC$ novector
        do j = 1, size(p)
            reduction = reduction - self%image(j)*(self%triangle(j, size(p) + 1) + self%image(j)/2)
        end do
    end function reduction

    !> Replace v by the solution of the damped normal equations of the last step, which is zero in
    !> the variables that were held.
    subroutine solve_normal(self, v)
        class(gauss_newton_model), intent(inout) :: self
        real(dp), intent(inout), contiguous :: v(:)
        integer :: k

        do k = 1, self%system%n
            self%z(k) = v(self%free(k))/self%scale(self%free(k))
        end do
        call self%system%solve_normal(self%z)
        call scatter(self, self%z, v)
    end subroutine solve_normal

    real(dp) function scaled_length(self, p)
        class(gauss_newton_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: p(:)

        self%image(:) = self%scale*p
        scaled_length = norm(size(p), self%image)
    end function scaled_length

    !> The scaled distance to the model's minimum along the scaled gradient.
    real(dp) function cauchy_length(self)
        class(gauss_newton_model), intent(inout) :: self
        real(dp) :: slope

        self%z(:) = self%gradient/self%scale
        slope = norm(size(self%z), self%z)
        cauchy_length = 0
        if (slope == 0) return
        self%z(:) = self%z/slope/self%scale
        call map(self, self%z)
        cauchy_length = slope/dot(size(self%z), self%image, self%image)
    end function cauchy_length

    !> Set `image` to R p.
    pure subroutine map(self, p)
        type(gauss_newton_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: p(:)
        call multiply_upper(size(p), size(p) + 1, self%triangle, p, self%image)
    end subroutine map

    !> The step in all variables for the step z in the scaled free ones.
    pure subroutine scatter(self, z, p)
        type(gauss_newton_model), intent(in) :: self
        real(dp), intent(in), contiguous :: z(:)
        real(dp), intent(out), contiguous :: p(:)
        integer :: k

        if (self%system%n < size(p)) p = 0
        do k = 1, self%system%n
            p(self%free(k)) = z(k)/self%scale(self%free(k))
        end do
    end subroutine scatter

end module thalweg_gauss_newton_model
