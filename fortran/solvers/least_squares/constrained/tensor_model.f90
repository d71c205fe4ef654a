!> A model of the residuals that is quadratic along the directions to a few points already seen,
!> and interpolates them there (Schnabel and Frank 1984; Hanson and Krogh 1992):
!>
!>     r + J z + sum over k of a_k (u_k'z)^2,    z = scale*step,  |u_k| = 1.
!>
!> After one QR factorization, all the work is on a triangle of order n + terms + 1.
module thalweg_tensor_model
    use thalweg_kinds, only: dp
    use thalweg_row_qr, only: row_block
    use thalweg_triangular, only: solve_lower, solve_lower_transposed
    use thalweg_vectors, only: dot, norm
    implicit none
    private

    type, public :: tensor_model
        integer :: n = 0, terms = 0
        !> What linearize() leaves: minimize slope'z + |factor'z|^2/2, with a lower factor.
        real(dp), allocatable :: factor(:, :), slope(:)
        !> The R of [J, bends, r]. A bend is what J misses at a point, over its squared distance.
        real(dp), allocatable, private :: triangle(:, :)
        !> The u_k, and the lower factor of the matrix (u_i'u_k)^2, which turns bends into the a_k.
        real(dp), allocatable, private :: directions(:, :), gram(:, :)
        real(dp), allocatable, private :: distances(:), damped(:, :), image(:), weights(:)
        integer, allocatable, private :: points(:)
        type(row_block), private :: block
    contains
        procedure, non_overridable :: prepare, choose_terms, factorize, reduction, linearize
    end type tensor_model

contains

    subroutine prepare(self, m, n, max_terms, stat)
        class(tensor_model), intent(out) :: self
        integer, intent(in) :: m, n, max_terms
        integer, intent(out) :: stat
        integer :: order

        self%n = n
        order = n + max_terms + 1
        allocate (self%factor(n, n), self%slope(n), self%triangle(order, order), &
            self%directions(n, max_terms), self%gram(max_terms, max_terms), &
            self%distances(max_terms), self%damped(n + 1, n + 1), self%image(order), &
            self%weights(max_terms), self%points(max_terms), stat=stat)
        if (stat == 0) call self%block%prepare(m, order + max_terms, stat)
    end subroutine prepare

    !> Take the past points in turn, leaving out those within `nearest` of x, and those that would
    !> raise an estimate of the interpolation's condition number above max_condition.
    pure subroutine choose_terms(self, x, past_x, scale, nearest, max_condition)
        class(tensor_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), past_x(:, :), scale(:)
        real(dp), intent(in) :: nearest, max_condition
        real(dp), parameter :: least_pivot = 1.0e-12_dp
        real(dp) :: pivot
        integer :: i, k, next

        self%terms = 0
        do k = 1, min(size(past_x, 2), size(self%points))
            next = self%terms + 1
            self%directions(:, next) = scale*(past_x(:, k) - x)
            self%distances(next) = norm(self%n, self%directions(:, next))
            if (.not. self%distances(next) > nearest) cycle
            self%directions(:, next) = self%directions(:, next)/self%distances(next)
            do i = 1, self%terms
                self%weights(i) = dot(self%n, self%directions(:, i), self%directions(:, next))**2
            end do
            call solve_lower(self%terms, self%gram, self%weights)
            pivot = 1 - dot(self%terms, self%weights, self%weights)
            if (pivot*max_condition < 1 .or. pivot < least_pivot) cycle
            self%gram(next, :self%terms) = self%weights(:self%terms)
            self%gram(next, next) = sqrt(pivot)
            self%points(next) = k
            self%terms = next
        end do
    end subroutine choose_terms

    !> Fit the model, with the terms chosen, to the residuals and Jacobian at x.
    subroutine factorize(self, r, jacobian, past_r, scale)
        class(tensor_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: r(:), jacobian(:, :), past_r(:, :), scale(:)
        integer :: first, last, rows, i, j, k, n

        n = self%n
        self%triangle(:, :) = 0
        associate (block => self%block%rows)
            do first = 1, size(r), size(block, 1)
                rows = min(size(block, 1), size(r) - first + 1)
                last = first + rows - 1
                do j = 1, n
                    block(:rows, j) = jacobian(first:last, j)*(1/scale(j))
                end do
                do k = 1, self%terms
                    block(:rows, n + k) = &
                        (past_r(first:last, self%points(k)) - r(first:last))/self%distances(k)
                    do j = 1, n
                        do i = 1, rows
                            block(i, n + k) = block(i, n + k) - self%directions(j, k)*block(i, j)
                        end do
                    end do
                    block(:rows, n + k) = block(:rows, n + k)/self%distances(k)
                end do
                block(:rows, n + self%terms + 1) = r(first:last)
                call self%block%absorb(self%triangle, rows, n + self%terms + 1, triangular=.false.)
            end do
        end associate
    end subroutine factorize

    !> The fall in half the sum of squares that the model, or its linear part, predicts at z.
    real(dp) function reduction(self, z, tensor)
        class(tensor_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: z(:)
        logical, intent(in) :: tensor
        integer :: j, order

        order = self%n + self%terms
        self%image(:order) = 0
        if (tensor) call add_quadratic_terms(self, z)
        do j = 1, self%n
            self%image(:j) = self%image(:j) + z(j)*self%triangle(:j, j)
        end do
        reduction = -dot(order, self%image, self%triangle(:, order + 1)) - &
            dot(order, self%image, self%image)/2
    end function reduction

    !> Add the quadratic terms at z to the image.
    pure subroutine add_quadratic_terms(self, z)
        type(tensor_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: z(:)
        integer :: k, j

        do k = 1, self%terms
            self%weights(k) = dot(self%n, self%directions(:, k), z)**2
        end do
        call solve_gram(self)
        do k = 1, self%terms
            j = self%n + k
            self%image(:j) = self%image(:j) + self%weights(k)*self%triangle(:j, j)
        end do
    end subroutine add_quadratic_terms

    pure subroutine solve_gram(self)
        type(tensor_model), intent(inout) :: self

        call solve_lower(self%terms, self%gram, self%weights)
        call solve_lower_transposed(self%terms, self%gram, self%weights)
    end subroutine solve_gram

    !> Set the factor and slope for the linear part, or else for the model's expansion about z,
    !> with |penalty*z|^2/2 added, and |secant_factor'z/scale|^2/2 for a lower triangular factor.
    subroutine linearize(self, penalty, about, secant_factor, scale)
        class(tensor_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: penalty(:)
        real(dp), intent(in), contiguous, optional :: about(:), secant_factor(:, :), scale(:)
        integer :: j, n, rows

        n = self%n
        rows = merge(n + 2*self%terms, n, present(about))
        self%block%rows(:rows, :n + 1) = 0
        self%damped(:, :) = 0
        do j = 1, n
            self%block%rows(:j, j) = self%triangle(:j, j)
            self%damped(j, j) = penalty(j)
        end do
        self%block%rows(:n, n + 1) = self%triangle(:n, n + self%terms + 1)
        if (present(about)) call expand(self, about)
        call self%block%absorb(self%damped, rows, n + 1, triangular=.not. present(about))
        if (present(secant_factor)) then
            self%block%rows(:n, :n + 1) = 0
            do j = 1, n
                self%block%rows(:j, j) = secant_factor(j, :j)/scale(j)
            end do
            call self%block%absorb(self%damped, n, n + 1, triangular=.true.)
        end if
        do j = 1, n
            self%factor(j, :j) = self%damped(:j, j)
            self%slope(j) = dot(j, self%damped(:, j), self%damped(:, n + 1))
        end do
    end subroutine linearize

    !> Add the quadratic terms' tangents at z to the block, and below them a row for each term that
    !> adds positive curvature to the sum of squares, which large residuals need.
    subroutine expand(self, z)
        type(tensor_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: z(:)
        real(dp) :: along, curvature
        integer :: i, j, k, n, order

        n = self%n
        order = n + self%terms
        associate (block => self%block%rows, c => self%triangle(:order, order + 1))
            ! This leaves the model's change at z in the image.
            along = reduction(self, z, tensor=.true.)
            block(:order, n + 1) = c
            block(:order, n + 2) = c + self%image(:order)
            do k = 1, self%terms
                self%weights(:) = 0
                self%weights(k) = 1
                call solve_gram(self)
                self%image(:order) = 0
                do i = 1, self%terms
                    self%image(:order) = &
                        self%image(:order) + self%weights(i)*self%triangle(:order, n + i)
                end do
                along = dot(n, self%directions(:, k), z)
                curvature = sqrt(max(0.0_dp, 2*dot(order, self%image, block(:order, n + 2))))
                do j = 1, n
                    block(:order, j) = &
                        block(:order, j) + (2*along*self%directions(j, k))*self%image(:order)
                    block(order + k, j) = curvature*self%directions(j, k)
                end do
                block(:order, n + 1) = block(:order, n + 1) - along**2*self%image(:order)
                block(order + k, n + 1) = -curvature*along
            end do
        end associate
    end subroutine expand

end module thalweg_tensor_model
